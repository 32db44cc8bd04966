import pytest


@pytest.fixture(autouse=True)
def _on_each_instruction_set(instruction_set):
    pass
