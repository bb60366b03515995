def measure() -> None:
    """x"""
