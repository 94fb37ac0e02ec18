"""The same basket in bt. As a program: `python -m bench.peer PRICES.csv LEVELS.csv`."""

import sys

import bt
import pandas as pd


def levels_by_bt(prices: pd.DataFrame) -> "pd.Series[float]":
    """`bt.run` would add a report of statistics, which we do not make, so it is left out."""
    algos = bt.algos
    steps = [algos.RunMonthly(), algos.SelectAll(), algos.WeighEqually(), algos.Rebalance()]
    strategy = bt.Strategy("synthetic", steps)
    backtest = bt.Backtest(strategy, prices, integer_positions=False, progress_bar=False)
    backtest.run()
    levels: pd.Series[float] = backtest.strategy.prices.iloc[1:]  # bt adds a day before the first
    return levels


if __name__ == "__main__":
    levels_by_bt(pd.read_csv(sys.argv[1], index_col="date", parse_dates=True)).to_csv(sys.argv[2])
