"""From a table to demography. `choices`, `measure`, `unit` and `age` each decide one thing for every reader."""
