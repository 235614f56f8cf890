// Package mapping reads the deployment mapping, which ties an EPAL policy to one database.
package mapping

import (
	"net/netip"
	"time"

	"github.com/pgepal/pgepal/engine"
	"github.com/pgepal/pgepal/internal/problem"
)

// Mapping is a validated deploymap.yaml with its defaults filled in and its paths made absolute.
// Nothing changes it after Load.
type Mapping struct {
	File     string   // as given to Load, for messages
	SHA256   [32]byte // of the file, as it was read
	Listen   string   // host:port, or the path of a Unix socket
	Upstream string   // a libpq connection string
	Policy   *engine.Policy
	StateDir string

	Observe            bool // mode: observe
	AllowUnmapped      bool // unmapped: allow
	AllowNotApplicable bool // not_applicable: allow

	TLS     TLS
	Audit   Audit
	Limits  Limits
	Catalog Catalog
	Console Console
	Metrics Metrics

	Actions     map[Op]string
	Logins      []*Login
	Tables      map[Name]*Table
	Functions   map[Name]*Function
	Containers  map[string]map[string]*Source // by container id, then attribute id
	Obligations map[string]*Obligation
	Projects    map[string]*Project
	Issuers     map[string]*Issuer

	constants map[string]map[string]bool // the attributes that profiles and metadata give
	places    map[[2]string]string       // `requirements`, by kind and id
	warnings  problem.List
}

// Op is a kind of SQL access: a key of `actions`.
type Op string

// The kinds of access.
const (
	Select  Op = "select"
	Insert  Op = "insert"
	Update  Op = "update"
	Delete  Op = "delete"
	CopyOut Op = "copy_out"
)

// Name is a table's or function's name as the catalog spells it.
type Name struct{ Schema, Name string }

// TLS is what clients are offered. Cert is empty when they are offered none.
type TLS struct {
	Cert, Key string
	Require   bool
}

// Limits bound what one client can cost.
type Limits struct {
	StatementBytes     int           // statement_size
	Clients            int           // clients
	PreparedStatements int           // prepared_statements, for each connection
	LoginTimeout       time.Duration // login_timeout
	DrainTimeout       time.Duration // drain_timeout
}

// Catalog says how closely the schema is watched.
type Catalog struct {
	MaxAge time.Duration // max_age: a change made directly on the database holds within this time
}

// Console is where the web pages are served. Listen is empty when they are not.
type Console struct{ Listen, Token string }

// Metrics is where metrics, health and readiness are served. Listen is empty when they are not.
type Metrics struct{ Listen string }

// Login is an entry of `logins`.
type Login struct {
	Line            int
	Role            string       // glob
	ApplicationName string       // glob; empty matches all
	Address         netip.Prefix // the zero value matches all

	UserCategories []string // in the vocabulary's order
	Purposes       []string // these and everything below them
	DefaultPurpose []string
	Issuers        []string // whose credentials it accepts
	Profile        Bags

	Mask         bool // on_deny: mask
	Observe      bool // its own mode, or else the mapping's
	DDL          bool
	Pooled       bool
	Unrestricted bool
}

// Table is an entry of `tables`. `T: none` is a table whose Others has no category.
type Table struct {
	Line        int
	Rows        []string // categories of the fact that a row exists
	Subject     string
	SubjectKind string
	Columns     map[string]*Column
	Others      *Column                      // "*"; nil leaves other columns unmapped
	Containers  map[string]map[string]string // SQL, by container id, then attribute id
	Metadata    Bags
}

// Column is an entry of a table's `columns`. `none` has no category.
type Column struct {
	Line       int
	Categories []string
	Mask       string
	Accepts    []string
}

// Function is an entry of `functions`: what a body that cannot be analysed does.
type Function struct {
	Line       int
	Categories map[Op][]string
}

// Source says where an attribute that belongs to no row comes from. One of From, Values and Query is set.
type Source struct {
	Line    int
	From    string // login, address, application_name, now, session, project or credential
	Setting string // with From "session": the whole name in lower case, such as epal.supportcase.ticket
	Claim   string // with From "credential", as are the Issuers whose word counts
	Issuers []string
	Values  []string
	Query   string
	TTL     time.Duration
}

// Obligation is an entry of `obligations`: do an action on a trigger, within a validity period.
type Obligation struct {
	Line int
	Do   string   // log, secure-log, delete, anonymize, notify or record
	On   []string // the triggers; never empty

	AfterDays string        // the parameter that holds the days from the trigger to the action
	After     time.Duration // the same, where the policy does not say
	At        time.Time     // a fixed moment, for OnTime
	Every     time.Duration // between repetitions
	MaxDelay  time.Duration // from being due to being late
	Once      bool          // a reported event fires it once for each row
	Before    bool          // when: before
	Purposes  []string      // if any, an access counts only for these and those below them

	ValidFrom, ValidUntil time.Time
	ValidFor              time.Duration // from the moment that the duty arose

	URL, Secret string
}

// The actions of an obligation: the values of `do`.
const (
	DoLog       = "log"
	DoSecureLog = "secure-log"
	DoDelete    = "delete"
	DoAnonymize = "anonymize"
	DoNotify    = "notify"
	DoRecord    = "record"
)

// The triggers of an obligation: the values of `on`.
const (
	OnAccessed      = "accessed"
	OnSent          = "sent"
	OnTime          = "time"
	OnPeriodic      = "periodic"
	OnDeleted       = "deleted"
	OnAccessRequest = "access-request"
	OnDataLost      = "data-lost"
	OnViolation     = "violation"
)
