package duties

import (
	"testing"

	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func TestOnlyWhatTheProxyDoesItselfMakesAStatementWait(t *testing.T) {
	r := &Runner{store: &Store{m: &mapping.Mapping{Obligations: map[string]*mapping.Obligation{
		"log":       {Do: mapping.DoLog, On: []string{mapping.OnAccessed}},
		"retention": {Do: mapping.DoDelete, On: []string{mapping.OnTime}},
		"notice":    {Do: mapping.DoNotify, On: []string{mapping.OnTime, mapping.OnSent}},
		"synced":    {Do: mapping.DoSecureLog, On: []string{mapping.OnAccessed}},
	}}}}
	if !r.Waits("retention") {
		t.Error("the database has not been checked, so retention must wait for that")
	}
	r.keepable.Store(true)
	for id, want := range map[string]bool{"log": false, "retention": false, "unmapped": false, "notice": true, "synced": true} {
		if got := r.Waits(id); got != want {
			t.Errorf("%s: waits is %t", id, got)
		}
	}
}
