"""What every other part uses: types, limits, errors, checks of arguments, text."""
