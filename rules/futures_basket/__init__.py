"""Futures on one or more commodities, rolled in a monthly window and reweighted by multipliers."""

from rules.futures_basket.basket import FuturesBasket

__all__ = ["FuturesBasket"]
