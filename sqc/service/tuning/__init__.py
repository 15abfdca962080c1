"""Help with choosing settings: `baseline`, `plan` and `backtest`."""
