from types import SimpleNamespace

import pytest

from jaxsel.runtime import devices


@pytest.mark.parametrize(
    ("limit", "expected"), [("2000\n", 2000), ("9000\n", 8000), ("max\n", 8000), (None, 8000)]
)
def test_a_containers_limit_counts_if_it_is_lower(limit, expected, tmp_path, monkeypatch):
    file = tmp_path / "memory.max"
    if limit:
        file.write_text(limit)
    monkeypatch.setattr(devices, "_CONTAINER_LIMITS", [file])
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=8000))
    assert devices.host_bytes.__wrapped__() == expected
