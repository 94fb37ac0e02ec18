"""A leveraged basket of indices whose weights are set each month to balance their risks."""

from rules.risk_parity.rule import RiskParity

__all__ = ["RiskParity"]
