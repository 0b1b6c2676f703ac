"""Each strategy is a function of the `Solver`. It looks at the model's structure, and does nothing if it does not suit.

It offers solutions, raises the bound, and notes what it did. It returns a status if it shows that there is no optimum.
"""
