# yaml-language-server: $schema=../../schemas/vocabulary.schema.json
vocabulary: archive-vocabulary
revision: 1
description: The terms of a research archive

user_categories:
  visitor:
  academic: {parent: visitor}
  company: {parent: visitor}
  industrial-fellow: {parent: [academic, company], description: At a university and on a company's payroll}

data_categories:
  holdings:
  data1: {parent: holdings, description: A panel of households}
  national-survey: {parent: holdings}
  health-survey: {parent: holdings}

purposes:
  scientific:
  commercial:
  research: {parent: scientific}
  market-study: {parent: commercial}

actions:
  access:
  analyse: {parent: access}
  download: {parent: access}
  deposit:

projects:
  publicly-funded:
  privately-funded:

containers:
  User:
    Commercial: boolean
  Project:
    Sponsor: {type: string, min: 0}
  Dataset:
    Embargo: {type: date, description: The day on which it is released}
  Clock:
    Today: date
