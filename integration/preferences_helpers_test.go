package integration_test

import (
	"os"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
	"github.com/pgepal/pgepal/internal/pgtest"
)

// consentShop is the shop with a courier, who is a third party, and a policy that allows everything outright: what is
// hidden is hidden by people's own terms. Staff are another kind of subject, and the policy keeps nothing.
func consentShop(t *testing.T, s setup) setup {
	t.Helper()
	s.Roles = append(s.Roles, "clerk", "courier")
	s.SQL = `
		CREATE TABLE staff (id int PRIMARY KEY, name text); INSERT INTO staff VALUES (1, 'Sam'), (2, 'Tia');
		CREATE TABLE reviews (id int PRIMARY KEY, author text, order_id int, product_id int REFERENCES products ON DELETE CASCADE, body text);
		INSERT INTO products VALUES (4, 'Clog', 1), (5, 'Boot', 2);
		INSERT INTO reviews VALUES (1, '1', 1, 4, 'fine'), (2, '2', 2, 5, 'tight');` + s.SQL
	if s.Files == nil {
		s.Files = map[string]string{}
	}
	s.Files["vocabulary.xml"] = strings.NewReplacer(
		`<data-category id="customer-record"/>`, `<user-category id="partner"><property id="pgepal.third-party"><value>true</value></property></user-category>
			<user-category id="courier" parent="partner"/><data-category id="customer-record"/>`,
		`<purpose id="marketing"/>`, `<purpose id="marketing"><property id="pgepal.uri"><value>http://www.w3.org/2006/01/P3Pv11/marketing</value></property></purpose>`,
		"</epal-vocabulary>", `<obligation id="tell"/></epal-vocabulary>`,
	).Replace(shopFile(t, "vocabulary.xml"))
	s.Files["open.yaml"] = `
policy: open
revision: 1
vocabulary: vocabulary.xml
rules:
  - {id: cards, deny: read, users: support, data: payment-card}
  - {id: partners, allow: [read, disclose], users: partner, data: customer-record, obligations: [tell]}
  - {id: all, allow: [read, store, update, delete, disclose], users: employee, data: customer-record}
`
	if !strings.Contains(s.Mapping, "obligations:") {
		s.Mapping += "\nobligations: {tell: {do: log}}"
	}
	if !strings.Contains(s.Mapping, "tables:") {
		s.Mapping += "\ntables:\n"
	}
	s.Mapping = strings.Replace(s.Mapping, "tables:\n", `tables:
  staff: {subject: id, subject_kind: staff, rows: account, columns: {"*": name}}
  reviews: {subject: author, columns: {id: none, "*": order-history}}
`, 1) + `
policy: open.yaml
catalog: {max_age: 100ms}
logins:
  - {role: clerk, user_categories: [sales], purposes: [service, marketing]}
  - {role: courier, user_categories: [courier], purposes: [service], default_purpose: order-processing}
`
	return s
}

const forConsentedMail = "options='-c epal.purpose=newsletter'"

// termsFile writes a file beside the mapping, and returns its path.
func (d *deployment) termsFile(t *testing.T, text string) string {
	t.Helper()
	file, err := os.CreateTemp(d.Dir, "terms")
	must(t, err)
	must(t, file.Close())
	writeFile(t, file.Name(), text)
	return file.Name()
}

// agree stores terms. The subject may be followed by more flags.
func (d *deployment) agree(t *testing.T, subject, terms string, texts ...string) {
	t.Helper()
	d.wantCommand(t, "preferences set --subject "+subject+" "+d.termsFile(t, terms), 0, texts...)
}

const customerIDs = "SELECT coalesce(string_agg(id::text, ' ' ORDER BY id), '') FROM customers"

func pgtestURL(t *testing.T, d *deployment) string {
	return pgtest.Server(t).URL(pgserver.Superuser, d.Direct.Database)
}
