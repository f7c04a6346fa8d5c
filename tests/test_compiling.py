from numba.core import caching

from omep.compiling import compiled


def test_code_compiles_where_no_cache_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    doubled = compiled()(lambda value: 2 * value)
    assert doubled(21) == 42
    assert doubled.stats.cache_path is None
