"""A basket of indices, held in units and brought back to its target weights on a schedule."""

from rules.index_basket.rule import IndexBasket

__all__ = ["IndexBasket"]
