"""Physical questions. Each public function returns an ``xarray.Dataset``."""
