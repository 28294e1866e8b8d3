"""RegPred Net as a forecaster: its scaling, layerwise tuning, fitted network and explanation."""
