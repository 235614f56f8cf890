package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/obligations"
)

func TestGroupsAreBoundedAndStillCountEveryRecord(t *testing.T) {
	var groups replayGroups
	for i := range mostGroups + 100 {
		groups.add(&obligations.Record{Statement: fmt.Sprint("SELECT c", i, "\x1b")}, enforce.Difference{Kind: enforce.NewlyDenied})
	}
	var text strings.Builder
	if err := groups.write(&text, false, palette{}); err != nil {
		t.Fatal(err)
	}
	want := fmt.Sprintf("Newly denied: %d statements\n\n  100 × other statements", mostGroups+100)
	if len(groups.all) != mostGroups+1 || !strings.HasPrefix(text.String(), want) || strings.Contains(text.String(), "\x1b") {
		t.Errorf("%d groups:\n%.300s", len(groups.all), &text)
	}
}
