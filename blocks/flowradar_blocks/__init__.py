"""The built-in blocks: a folder a stage, a file a block. Files that start with `_` hold shared mathematics."""
