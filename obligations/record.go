// Package obligations keeps the journal: the record of rulings and of the obligations that came with them.
package obligations

import "time"

// Outcome is what was decided about one statement. `pgepal explain --json` prints it.
type Outcome struct {
	Ruling       string       `json:"ruling"` // allow or deny
	Reason       string       `json:"reason,omitempty"`
	Message      string       `json:"message,omitempty"` // the denial in words; it holds no value
	UserCategory string       `json:"user_category,omitempty"`
	Purposes     []string     `json:"purposes"`
	Rules        []string     `json:"rules"`
	Obligations  []Obligation `json:"obligations"`
	Accesses     []Access     `json:"accesses"`
	Masked       []string     `json:"masked,omitempty"` // columns whose values were replaced, such as public.customers.card_number
}

// Obligation is an obligation with its parameters, and the rules that mandated it.
type Obligation struct {
	ID         string              `json:"id"`
	Parameters map[string][]string `json:"parameters"`
	Rules      []string            `json:"rules"`
}

// Access is one use of a column, or of the rows as such where Column is empty.
type Access struct {
	Table      string   `json:"table"`
	Column     string   `json:"column"`
	Function   string   `json:"function,omitempty"` // in place of Table, for an entry of `functions`
	Op         string   `json:"op"`
	Categories []string `json:"categories"`
	Ruling     string   `json:"ruling"`
}

// Record is one entry of the journal.
type Record struct {
	Reference       string    `json:"reference"`
	Time            time.Time `json:"time"`
	Login           string    `json:"login"`
	ApplicationName string    `json:"application_name"`
	Address         string    `json:"address"`
	Statement       string    `json:"statement"` // with placeholders for literals, and without comments
	Enforced        bool      `json:"enforced"`
	Policy          string    `json:"policy"`
	Revision        string    `json:"revision"`
	// Attributes holds the connection's auditable attributes, by "Container.Attribute".
	Attributes map[string][]string `json:"attributes,omitempty"`
	// Project is the declared one.
	Project string `json:"project,omitempty"`
	// Issuer is that of the credential in force, and Holder a keyed hash of the person whom it names.
	Issuer string `json:"issuer,omitempty"`
	Holder string `json:"holder,omitempty"`
	// Spent has, for each id of spend that the statement took a use of, how many the credential has now spent.
	Spent map[string]int `json:"spent,omitempty"`
	// Filtered has, in observe mode, the tables whose rows enforcement would have filtered or checked.
	Filtered []string `json:"filtered,omitempty"`
	Outcome
}
