"""The check of a DC link at the steps of a run, a plan or a paper's scenario."""
