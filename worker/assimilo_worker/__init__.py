"""The RQ worker: warm ensembles, leases, rewinds and snapshots."""
