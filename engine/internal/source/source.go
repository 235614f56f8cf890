// Package source holds a policy and a vocabulary as their author wrote them: nothing resolved, nothing dropped.
// A front end fills it in, and the engine checks and compiles it, so every form of a policy gets the same checks.
package source

// Described is the specification's describedObjectType.
type Described struct {
	ID          string
	Line        int
	Short, Long []Description
	Properties  []Property
}

// Description is a text for people.
type Description struct {
	Language, Text string
	Line           int
}

// Property is information for other programs, which the engine only carries.
type Property struct {
	ID     string
	Values []Value
}

// Value is the text of a value whose type is declared elsewhere.
type Value struct {
	Text string
	Line int
}

// Information is the specification's infoType.
type Information struct {
	Described
	Issuer   *Issuer
	Location string
	Version  Version
}

// Issuer is the specification's contactInfoType.
type Issuer struct {
	Name, Organization, Email, Address, Country string
}

// Version is a version-info. What the author left out is empty.
type Version struct {
	Line                                     int
	Revision, Start, End, LastModified, Test string
}

// Vocabulary is an epal-vocabulary.
type Vocabulary struct {
	SHA256                                            [32]byte // of the file
	File                                              string
	Information                                       Information
	UserCategories, DataCategories, Purposes, Actions []Term
	Projects                                          []Term // data publication's; EPAL has none
	Containers, Obligations                           []Record
}

// Term is a user category, a data category, a purpose, an action or a project.
// In EPAL it has one parent at most, and an action has none.
type Term struct {
	Described
	Parents []string
}

// Record is a container with its attributes, or an obligation with its parameters.
type Record struct {
	Described
	Attributes []Attribute
}

// Attribute defines an attribute or a parameter. Type is a short name, such as "integer". What is empty has its default.
type Attribute struct {
	Described
	Type, MinOccurs, MaxOccurs, Auditable string
}

// Policy is an epal-policy.
type Policy struct {
	SHA256                         [32]byte // of the file
	File                           string
	Line                           int
	Information                    Information
	Vocabulary                     Import
	Model                          string // EP3P or DataPublication; empty for EPAL
	DefaultRuling, GlobalCondition string
	Conditions                     []Condition
	Rules                          []Rule
}

// The models other than EPAL's, which say how rules combine.
const (
	EP3P            = "e-p3p"
	DataPublication = "data-publication"
)

// Import says where the vocabulary is. ID is empty, and Revision nil, where any will do.
type Import struct {
	Described
	Location string
	Revision *string
}

// Condition is a named predicate, or else an XPath test.
type Condition struct {
	Described
	Predicate *Expr
	XPath     *Value // bare, or in a stylesheet
}

// Kind tells the forms of an Expr apart.
type Kind uint8

// The forms of an Expr, with the fields that each uses.
const (
	Faulty             Kind = iota // already reported by the front end
	Predicate                      // Name, Args
	Function                       // Name, Args
	AttributeValue                 // Type, one of Values
	AttributeBag                   // Type, Values
	AttributeReference             // Container, Name
	ConditionReference             // Name
	Requirement                    // Name, such as "agreement"; Values are its arguments
)

// Expr is a part of a condition. Functions and types go by their short names.
type Expr struct {
	Kind                  Kind
	Line                  int
	Name, Container, Type string
	Values                []Value
	Args                  []*Expr
}

// Rule is a rule. Its Ruling is allow or deny, or restrict for a restriction of data publication.
type Rule struct {
	Described
	Ruling                                                        string
	UserCategories, DataCategories, Purposes, Actions, Conditions []Ref
	Obligations                                                   []Obligation
	Precedence                                                    *Value // E-P3P's
	Projects                                                      []Ref
	// OnlyIf is what a restriction demands of the requests that its scope and its Conditions pick out.
	OnlyIf []Ref
}

// Ref is the specification's referringObjectType. An empty ID has been reported by the front end.
type Ref struct {
	ID   string
	Line int
}

// Obligation is an obligation as a rule mandates it.
type Obligation struct {
	Ref
	Parameters []Parameter
}

// Parameter is the bag that a rule gives to a parameter of an obligation.
type Parameter struct {
	Ref
	Values []Value
}
