"""The models of the Multi-APLF paper."""
