package draft

import (
	"bytes"
	"embed"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/pgepal/pgepal/internal/draft/splice"
)

//go:embed templates
var templateFiles embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"scalar": func(parts ...string) string { return splice.Scalar(strings.Join(parts, "")) },
	"block2": func(entries []splice.Entry) string { return splice.Block(2, entries) },
}).ParseFS(templateFiles, "templates/*"))

func render(name string, values map[string]any) ([]byte, error) {
	var b bytes.Buffer
	err := templates.ExecuteTemplate(&b, name+".yaml.tmpl", values)
	return b.Bytes(), err
}

var (
	starterUsers   = outline("application: The programs that use this database")
	starterActions = outline("read\nstore\nupdate\ndelete")

	notInID   = regexp.MustCompile(`^[^\pL_]+|[^\pL\d_.-]+`)
	globMarks = regexp.MustCompile(`[*?\[\\]|^\s|\s$`)
)

// name is the database's, as far as it can be part of an id.
func (d *drafting) name() string {
	if id := strings.Trim(notInID.ReplaceAllString(d.db.Catalog.Database, "-"), "-"); id != "" {
		return id
	}
	return "database"
}

// starterCategories has the whole scheme, so that a proposal can be corrected without adding a term first.
func (d *drafting) starterCategories() terms {
	all := d.scheme.categories
	ids := categoriesOf(d.report.Added)
	if all == nil {
		ids = append(ids, d.scheme.standingFor("personal-data")...)
		slices.Sort(ids)
	}
	if len(d.rulesFor(all, ids)) == 0 {
		ids = append(ids, d.scheme.standingFor("name")...)
	}
	return slices.Concat(all, all.missing(ids, all.has))
}

func (d *drafting) starterVocabulary() ([]byte, error) {
	return render("vocabulary", map[string]any{
		"Name": d.name(), "Users": starterUsers.entries(), "Categories": d.starterCategories().entries(),
		"Purposes": d.scheme.purposes.entries(), "Actions": starterActions.entries(),
	})
}

type starterRule struct {
	ID, Description, Purpose string
	data                     []string
}

func (r starterRule) Data() string { return splice.OneOrList(r.data) }

// rulesFor leaves out the rules about sensitive data that the database does not have.
func (d *drafting) rulesFor(all terms, used []string) (rules []starterRule) {
	s := d.scheme
	present := func(own ...string) []string {
		kinds := s.standingFor(own...)
		return slices.DeleteFunc(slices.Clone(used), func(id string) bool { return !all.within(id, kinds...) })
	}
	return slices.DeleteFunc([]starterRule{
		{"ordinary-data-for-the-service", "The application uses ordinary personal data to give its service", s.service, s.ordinary(all)},
		{"credentials-for-signing-in", "Passwords and tokens are only for checking who someone is", s.authentication, present("credential")},
		{"accounts-for-payments", "Cards and bank accounts are only for payments", s.payment, present("payment-card", "bank-account")},
	}, func(r starterRule) bool { return len(r.data) == 0 })
}

func (d *drafting) starterRules() []starterRule {
	var all []Proposal
	for _, t := range d.tables {
		all = append(all, t.proposals()...)
	}
	return d.rulesFor(d.starterCategories(), categoriesOf(all))
}

func (d *drafting) starterPolicy() ([]byte, error) {
	return render("policy", map[string]any{"Name": d.name(), "Rules": d.starterRules()})
}

func (d *drafting) starterMapping() ([]byte, error) {
	var tables []splice.Entry
	for _, t := range d.tables {
		tables = append(tables, t.entry(d.defined))
	}
	role := globMarks.ReplaceAllStringFunc(d.db.Login, func(mark string) string {
		if strings.TrimSpace(mark) == "" {
			return "[" + mark + "]"
		}
		return `\` + mark
	})
	return render("deploymap", map[string]any{
		"Upstream": d.upstream.written, "Role": role, "Service": d.scheme.service,
		"Functions": suggestions(d.functions, d.tables, d.defined), "Tables": tables,
	})
}
