package integration_test

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/pgserver"
)

func obligationsPage(t *testing.T, language string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(readFile(t, "../docs/obligations.md"), -1) {
		blocks = append(blocks, match[1])
	}
	if blocks == nil {
		t.Fatalf("the page has no %s", language)
	}
	return blocks
}

func TestDocumentedObligationCommandsRun(t *testing.T) {
	t.Parallel()
	f := openShop(t, setup{Mapping: "obligations: {log-access: {do: record}}"})
	query(t, f.app, signUp(100))
	query(t, f.Proxy.connect(t, "storefront", forPayment), recordedRead)
	f.stop(t)
	script := strings.Join(obligationsPage(t, "sh"), "")
	help := f.wantCommand(t, "install --help", 0) + f.obligations("--help", 0)
	for _, command := range regexp.MustCompile(`(?m)^  ([a-z]+)  `).FindAllStringSubmatch(help, -1) {
		help += f.obligations(command[1]+" --help", 0)
	}
	_, examples, _ := strings.Cut(help, "Examples:")
	for _, line := range regexp.MustCompile(`(?m)^  (pgepal .*)\n`).FindAllStringSubmatch(regexp.MustCompile(`Usage:\n(  .*\n)*`).ReplaceAllString(examples, ""), -1) {
		if !strings.Contains(script, line[1]+"\n") {
			script = line[1] + "\n" + script
		}
	}
	cmd := exec.CommandContext(bounded(t), "sh", "-exc", script)
	cmd.Dir = f.Dir
	cmd.Env = append(cmd.Environ(), "PATH="+filepath.Dir(binary(t))+":/usr/bin:/bin", "OWNER_URL="+f.Direct.dsn(pgserver.Superuser))
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out[max(0, len(out)-2000):])
	}
	wantRows(t, f.dba, "SELECT to_regnamespace('pgepal')", "NULL")
}

func TestDocumentedObligationsAreKeptAndTheWebhookIsAsShown(t *testing.T) {
	t.Parallel()
	r := newReceiver(t, nil)
	for _, example := range obligationsPage(t, "yaml") {
		d := prepare(t, setup{Mapping: "obligations: null"})
		writeFile(t, d.File, readFile(t, d.File)+strings.ReplaceAll(example, "https://privacy.example.com/hook", r.url))
		d.install(t)
		d.start(t)
		query(t, d.Proxy.connect(t, "storefront", forOrders), signUp(10))
		d.wantCommand(t, "obligations list", 0, "id=10")
	}

	f := openShop(t, setup{Mapping: "obligations: {log-access: " + r.entry("") + "}"})
	query(t, f.Proxy.connect(t, "storefront", forPayment), "UPDATE customers SET card_number = NULL WHERE id = 2")
	f.obligations("run", 0)
	var got, shown map[string]any
	must(t, json.Unmarshal(r.received()[0].body, &got))
	must(t, json.Unmarshal([]byte(obligationsPage(t, "json")[0]), &shown))
	for _, varies := range []string{"id", "time", "due"} {
		shown[varies] = got[varies]
	}
	if !reflect.DeepEqual(got, shown) {
		t.Errorf("got %v, and the page shows %v", got, shown)
	}
}
