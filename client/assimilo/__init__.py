"""Data assimilation as a service. This package is the command line; see also `assimilo_core`."""
