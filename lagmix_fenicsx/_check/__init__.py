"""An independent checker, which proves a stored result again. It imports nothing else of ours.

Read the modules in this order. docs/checking.md defines the certificate and each status.

    certificate.py   reads the file, and refuses one that is damaged
    body.py          puts it on a DOLFINx mesh, and integrates two UFL forms
    theorem.py       turns those integrals into a bound, and into an interval for an output
    outputs.py       derives each output's adjoint problem from its definition
    formulas.py      evaluates a formula of outputs in interval arithmetic
    verdict.py       compares all that with the numbers which the folder reports
    statement.py     says in words which problem was checked
"""
