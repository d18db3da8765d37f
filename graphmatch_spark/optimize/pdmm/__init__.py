"""Consensus by "Bregman Parallel Direction Method of Multipliers for Distributed Optimization via Mirror Markov Mixing"
(Yu, Açıkmeşe and Mesbahi)."""
