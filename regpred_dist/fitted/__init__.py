"""A tuned RegPred Net: how it reads rates, forecasts them, and explains itself."""
