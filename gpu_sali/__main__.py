"""`python -m gpu_sali`."""

from gpu_sali.cli.main import main

if __name__ == "__main__":
    main()
