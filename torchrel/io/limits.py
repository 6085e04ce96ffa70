"""How large an input may be. Each limit is far above real use, and is checked before the work."""

from torchrel.base.errors import InputError

LIMITS = {
    "bytes": 500_000_000,
    "cells": 50_000_000,
    "buses": 200_000,
    "components": 1_000_000,
    "hours": 1_000_000,
    "hourly values": 100_000_000,
}


def require_within_limit(origin: object, what: str, count: int) -> None:
    if count > LIMITS[what]:
        raise InputError(f"{origin}: {count:,} {what} is over the limit of {LIMITS[what]:,}")
