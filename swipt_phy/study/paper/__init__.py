"""The paper's figures and claims, reproduced with the sweep engine."""
