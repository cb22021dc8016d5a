"""Problems solved and calls spent on CUTEst, beside the peers."""
