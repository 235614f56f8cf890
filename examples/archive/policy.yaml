# yaml-language-server: $schema=../../schemas/policy.schema.json
policy: archive-policy
revision: 1
description: Who may work with the archive's data sets
vocabulary: vocabulary.yaml
model: data-publication # one authorization must hold, and every restriction

rules:
  - id: registered-visitors
    allow: access
    users: visitor
    data: [data1, national-survey]
    if: register_user()

  - id: health-data-for-public-projects
    allow: analyse
    users: academic
    data: health-survey
    purposes: scientific
    projects: publicly-funded
    if: Project.Sponsor == "EC" and register_project() and fill_in_form("ethics")

  - id: embargo
    restrict: access
    users: visitor
    data: holdings
    only_if: Dataset.Embargo <= Clock.Today

  - id: data1-terms
    description: data1 is only for users who are non-commercial and have accepted its licence
    restrict: access
    users: visitor
    data: data1
    only_if: not User.Commercial and agreement("licence")

  - id: downloads-cost
    restrict: download
    users: company
    data: national-survey
    only_if: payment("national-survey")
