"""The public names, which `regpred_dist` exports. They join the layers below."""
