"""The smooth prior: its definition, its likelihood, and the Laplace approximations that guide its kernel."""
