version: 1

upstream: postgres://postgres@127.0.0.1:5432/archive
policy: policy.yaml

actions: {select: analyse, copy_out: download, insert: deposit, update: deposit, delete: deposit}

logins:
  - role: "uni_*"
    user_categories: [academic]
    purposes: [scientific]
    default_purpose: research
    profile: {User: {Commercial: false}}
  - role: "firm_*"
    user_categories: [company]
    purposes: [commercial]
    default_purpose: market-study
    profile: {User: {Commercial: true}}

projects:
  cohorts:
    kinds: [publicly-funded]
    members: [uni_ada]
    purposes: [research]
    profile: {Project: {Sponsor: EC}}

tables:
  households:
    rows: data1
    columns: {"*": data1}
    metadata: {Dataset: {Embargo: 2020-01-01}}
  survey_wave_1:
    rows: national-survey
    columns: {"*": national-survey}
    metadata: {Dataset: {Embargo: 2020-01-01}}
  survey_wave_2:
    rows: national-survey
    columns: {"*": national-survey}
    metadata: {Dataset: {Embargo: 2099-01-01}}
  health:
    rows: health-survey
    columns: {"*": health-survey}
    metadata: {Dataset: {Embargo: 2020-01-01}}

containers:
  Clock:
    Today: {from: now}

requirements:
  register_user: https://archive.example/register
  agreement: {licence: https://archive.example/data1/licence}
