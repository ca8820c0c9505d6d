"""The only code that knows Redis keys, Lua and stored formats. See docs/storage.md."""
