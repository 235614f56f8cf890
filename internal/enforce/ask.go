package enforce

import (
	"slices"
	"strings"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/schema"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// askSettings returns the tracked settings as the server has them. It runs under the client's
// search_path, so it names nothing without its schema.
func (c *Conn) askSettings(query catalog.Query, more string) (*settings, error) {
	names := append([]string{lineage.SearchPath, lineage.Role, lineage.SessionAuthorization, lineage.ClientEncoding,
		lineage.StandardStrings, schema.Setting}, c.declarableNames()...)
	calls := make([]string, len(names))
	for i, name := range names {
		calls[i] = "pg_catalog.current_setting(" + sqltext.QuoteString(name) + ", true)"
	}
	values := map[string]string{}
	err := query("SELECT "+strings.Join(calls, ", ")+more, func(row []string) {
		for i, name := range names {
			values[name] = row[i]
		}
	})
	for name, value := range values {
		var readable bool
		if values[name], readable = sqltext.Decode(value, values[lineage.ClientEncoding], c.serverEncoding); !readable && err == nil {
			err = &Refusal{Code: "0A000", Message: "pgepal cannot read " + name + " in this client_encoding", Hint: "Use UTF8."}
		}
	}
	return newSettings(values), err
}

// greet reads the settings that the role, the database and the start-up message gave the connection,
// and makes epal.purpose one that the server knows.
func (c *Conn) greet(declared map[string]string) error {
	purpose := ""
	if !c.login.Observe {
		c.planted = strings.Join(c.login.DefaultPurpose, ", ")
		purpose = ", pg_catalog.set_config('epal.purpose', COALESCE(pg_catalog.current_setting('epal.purpose', true), " + sqltext.QuoteString(c.planted) + "), false)"
	}
	return c.server.Probe(func(query catalog.Query) error {
		s, err := c.askSettings(query, purpose)
		// A pooler behind us may have dropped them.
		for name, value := range declared {
			if text, readable := c.decode(value); readable && s.values[name] == "" && slices.Contains(c.declarableNames(), name) && err == nil {
				s = s.with(name, text)
				err = query("SELECT pg_catalog.set_config("+sqltext.QuoteString(name)+", "+sqltext.QuoteString(value)+", false)", func([]string) {})
			}
		}
		c.tx.initial, c.everEscapes = s, s.escapes
		c.tx.assume(s)
		return err
	})
}

// askAgain takes the settings from the server, outside a transaction.
func (c *Conn) askAgain(query catalog.Query) error {
	s, err := c.askSettings(query, "")
	if err != nil {
		return err
	}
	if c.tx.current.values[purposeSetting] == "" && s.values[purposeSetting] == c.planted {
		s = s.with(purposeSetting, "") // the client has not declared it
	}
	// A token of the start-up message comes back with RESET, but the server was never given it.
	if handle := c.tx.initial.values[credentialSetting]; s.values[credentialSetting] == "" && c.tx.current.values[credentialSetting] == handle {
		s = s.with(credentialSetting, handle)
	}
	if c.replant && !c.lenient() && s.values[purposeSetting] == "" {
		c.planted, c.replant = strings.Join(c.login.DefaultPurpose, ", "), false
		err = query("SELECT pg_catalog.set_config('epal.purpose', "+sqltext.QuoteString(c.planted)+", false)", func([]string) {})
	}
	c.tx.assume(s)
	c.tx.unsure, c.everEscapes = false, c.everEscapes || s.escapes
	return err
}
