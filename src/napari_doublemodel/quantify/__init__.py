"""From a result to a porosity with its range, its pores and its surface. Start with `measure`."""
