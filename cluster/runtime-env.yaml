# For a cluster that has only Ray. From the project's root:
#   ray job submit --working-dir . --runtime-env cluster/runtime-env.yaml -- \
#     python -m regpred_dist sweep --out s3://YOUR-BUCKET/runs/first
# For GPU nodes add cupy-cuda12x[ctk], and for the LSTM baselines torch.
pip:
  - ray[default,tune] # no version: it must stay the cluster's own
  - arch==9.0.0
  - babel==2.19.0
  - bayesian-optimization==3.4.0
  - chardet==7.8.0
  - cloudpickle==3.1.3
  - currencyconverter==0.18.24
  - defusedxml==0.7.1
  - filelock==4.6.1
  - jinja2==3.1.6
  - matplotlib==3.11.2
  - numba==0.68.1
  - numpy==2.4.6
  - openpyxl==3.1.5
  - pandas==2.3.3
  - platformdirs==4.15.1
  - plotly==7.2.0
  - psutil==7.2.2
  - pyarrow==26.0.1
  - pydantic==2.14.4
  - python-calamine==0.11.0
  - requests==2.34.2
  - scipy==1.17.1
  - statsforecast==2.1.1
  - tabulate==0.10.0
  - threadpoolctl==3.8.0
  - tqdm==4.70.2
  - typer==0.29.4
  - urllib3==2.8.1
config:
  setup_timeout_seconds: 1800
