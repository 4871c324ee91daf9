"""gpu-sali beside its peers. Run `python -m benchmarks` from the checkout, with the extra `bench`."""
