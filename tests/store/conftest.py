from tests.store.bench import bench, redis

__all__ = ["bench", "redis"]
