"""The two cases of Agouzal and Taddei (2024). They are installed as `romkit_cases`."""
