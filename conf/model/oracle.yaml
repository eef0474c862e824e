# The true phase differences. Every table names a solver that uses them as an oracle.
oracle: true
