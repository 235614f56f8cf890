package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/pgepal/pgepal/internal/pgserver"
)

const information = `<version-info start-date="2020-01-01T00:00:00" last-modified="2020-01-01T00:00:00" revision-number="1"/>`

const ruleFormat = `<rule id="%s" ruling="allow"><user-category refid="teller"/><data-category refid="%s"/><purpose refid="banking"/>
	<action refid="read"/><action refid="write"/>%s</rule>`

// writeDeployment maps all of pgbench's columns to personal data, and returns the mapping's file.
func (r *rig) writeDeployment(ctx context.Context, deployment string, s *side) (string, error) {
	var categories, rules, tables, create strings.Builder
	for i := 0; deployment == large && i < r.tables; i++ {
		fmt.Fprintf(&categories, `<data-category id="c%d"/>`, i)
		fmt.Fprintf(&rules, ruleFormat, fmt.Sprint("r", i), fmt.Sprint("c", i), "")
		fmt.Fprintf(&tables, "  t%d: {rows: c%[1]d, columns: {\"*\": c%[1]d}}\n", i)
		fmt.Fprintf(&create, "CREATE TABLE t%d (id int PRIMARY KEY, name varchar(40), born date, score int, seen timestamptz);", i)
		if i%500 == 499 || i == r.tables-1 {
			if err := r.server.Exec(ctx, s.database, create.String()); err != nil {
				return "", err
			}
			create.Reset()
		}
	}
	obligation := ""
	if deployment == logging || deployment == shipping {
		obligation = `<obligation refid="log"/>`
	}
	fmt.Fprintf(&rules, ruleFormat, "tellers-keep-accounts", "account", obligation)
	for _, table := range []string{"pgbench_accounts", "pgbench_tellers", "pgbench_branches", "pgbench_history", "sink"} {
		fmt.Fprintf(&tables, "  %s: {rows: account, columns: {\"*\": account}}\n", table)
	}
	dir, err := os.MkdirTemp(r.dir, deployment)
	write := func(name, format string, args ...any) {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, name), fmt.Appendf(nil, format, args...), 0o600))
	}
	write("vocabulary.xml", `<epal-vocabulary xmlns="http://www.research.ibm.com/privacy/epal"><vocabulary-information id="bank">%s</vocabulary-information>
		<user-category id="teller"/><data-category id="account"/>%s<purpose id="banking"/><action id="read"/><action id="write"/><obligation id="log"/>
		</epal-vocabulary>`, information, &categories)
	write("policy.xml", `<epal-policy default-ruling="deny" xmlns="http://www.research.ibm.com/privacy/epal"><policy-information id="bank">%s</policy-information>
		<epal-vocabulary-ref location="vocabulary.xml"/>%s</epal-policy>`, information, &rules)
	write("deploymap.yaml", `version: 1
listen: 127.0.0.1:%d
upstream: %s
policy: policy.xml
actions: {select: read, insert: write, update: write, delete: write}
logins: [{role: app, user_categories: [teller], purposes: [banking], default_purpose: banking}]
obligations: {log: {do: log}}
tables:
%s`, s.port, r.server.URL(pgserver.Superuser, s.database), &tables)
	return filepath.Join(dir, "deploymap.yaml"), err
}
