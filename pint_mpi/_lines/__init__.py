"""The time-line cycle, and the iterations around it.

Each rank has all the steps of its own nodes. The unknowns are y and the steps' multipliers q = p̄:

    [ H   Eᵀ ] [ y ]   [ ĝ ]        H = τ B_θᵀ Q_n B_θ, and β Q at the last step
    [ E  −D  ] [ q ] = [ f̂ ]        D = τ C/γ, or under bounds a diagonal that varies in time

A vector has the shape (rows, 2, length): two lines a row, each of N steps and then zeros. Its rows
are any sensors', then the own nodes', then the neighbouring parts' nodes'. Every rank keeps all the
sensors' rows, which hold their weighted misfits: the steps' in the first line, and the final one at
the start of the second.
"""
