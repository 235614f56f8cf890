package draft_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

var (
	createTable   = regexp.MustCompile(`(?m)^CREATE TABLE "?([^ "]+)"? \((.*)\);$`)
	labelledField = regexp.MustCompile(`^("[^"]+"|\S+) .*?(?:/\*(.*)\*/)?$`)
	// What a column without a label may be: nothing that claims to know what it holds.
	vague = []string{"none", "identifier", "profile", "activity", "purchases"}
)

// The schemas imitate common styles. Each column's label, in a comment, is model-labelled.
func TestSchemasInCommonStylesGetTheirLabels(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("testdata/schemas/*.sql")
	must(t, err)
	schemas, script := map[string]string{}, ""
	for _, file := range files {
		sql, err := os.ReadFile(file)
		must(t, err)
		name := strings.TrimSuffix(filepath.Base(file), ".sql")
		schemas[name], script = string(sql), script+"CREATE SCHEMA "+name+"; SET search_path = "+name+";"+string(sql)
	}
	report, m := newProject(t, script).run()
	guessed := map[[2]string]bool{}
	for _, p := range report.Added {
		guessed[[2]string{p.Table, p.Column}] = p.Sureness == "guess"
		if len(p.Categories) > 0 && (p.Why == "" || p.Sureness == "") {
			t.Errorf("%+v does not say why, or how sure it is", p)
		}
	}
	columns := 0
	for schema, sql := range schemas {
		for _, table := range createTable.FindAllStringSubmatch(sql, -1) {
			name := mapping.Name{Schema: schema, Name: table[1]}
			for field := range strings.SplitSeq(table[2], ", ") {
				columns++
				match := labelledField.FindStringSubmatch(field)
				match[1] = strings.Trim(match[1], `"`)
				got, want := category(m, name, match[1]), match[2]
				if got != want && (want != "" || !slices.Contains(vague, got) && !guessed[[2]string{name.String(), match[1]}]) {
					t.Errorf("%s.%s is %s, want %q", name, match[1], got, want)
				}
			}
		}
	}
	t.Logf("%d columns", columns)

	for table, want := range map[string]string{
		"wholesale.orders": "purchases customer_id customers", "wholesale.order_details": "purchases  default",
		"wholesale.employees": "profile employee_id employees", "wholesale.products": "  default",
		`music."Customer"`: "profile CustomerId Customer", "frameworks.shop_product": "  default",
		"frameworks.auth_user_groups": "activity user_id auth_user", "blog.wp_comments": "activity user_id wp_users",
		"hospital.admissions": "health patient_id patients", "roles.orders": "purchases employee_id person", "personnel.departments": "  default",
		"trails.members_history": "profile id members", "trails.members_audit": "profile  default", "trails.products_history": "  default",
	} {
		name, err := mapping.ParseName(table)
		must(t, err)
		entry := m.Tables[name]
		if got := strings.Join(entry.Rows, "") + " " + entry.Subject + " " + entry.SubjectKind; got != want {
			t.Errorf("%s has rows, subject and kind %q, want %q", table, got, want)
		}
	}
}
