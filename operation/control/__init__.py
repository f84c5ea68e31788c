"""The controller: commitment, re-plans and reserve bids."""
