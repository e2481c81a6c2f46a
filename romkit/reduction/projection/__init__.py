"""The test spaces Ψ, and the indicators by which a search ranks parameters."""
