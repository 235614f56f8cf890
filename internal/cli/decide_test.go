package cli

import (
	"bufio"
	"bytes"
	"io"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

const (
	decideShop = "../../examples/shop/policy.xml"

	decideScope   = `"user_categories":["sales"],"data_categories":["email"],"purposes":["order-processing"],"actions":["store"]`
	decideRequest = `{` + decideScope + `,"containers":{"Customer":{"Age":["30"]}}}`
	decideAllowed = `{"ruling":"allow","user_category":"sales","rules":["sales-signs-up-customers"],` +
		`"obligations":[{"id":"retention","parameters":{"days":["1095"]},"rules":["sales-signs-up-customers"]}]}` + "\n"
)

func runDecide(input string, args ...string) (stdout, stderr string, status int) {
	var out, errs bytes.Buffer
	status = Main(append([]string{"decide"}, args...), strings.NewReader(input), &out, &errs)
	return out.String(), errs.String(), status
}

func TestDecideExitsWithZeroWhateverTheRuling(t *testing.T) {
	for request, want := range map[string]string{
		"":            "",
		decideRequest: decideAllowed,
		strings.Replace(decideRequest, "30", "13", 1): `{"ruling":"deny","user_category":"sales","rules":[],"obligations":[]}` + "\n",
		`{}`: `{"ruling":"error","rules":[],"obligations":[],"message":"the request names no action"}` + "\n",
		`{` + decideScope + `,"containers":null}`: `{"ruling":"error","user_category":"sales","rules":[],"obligations":[],` +
			`"message":"rule sales-signs-up-customers: condition older-than-13: container Customer: missing"}` + "\n",
	} {
		if stdout, stderr, status := runDecide(request, "--policy", decideShop, "--json"); stdout != want || status != exitOK {
			t.Errorf("%s: status %d, %s%s", request, status, stdout, stderr)
		}
	}
}

func TestDecideAnswersAMalformedLineAndGoesOn(t *testing.T) {
	for line, want := range map[string]string{
		`{"purposes":`:                        `not JSON`,
		`{} {}`:                               `not JSON`,
		`null`:                                `a request must be a JSON object`,
		`{"purpose":["x"]}`:                   `unknown field \"purpose\"; did you mean \"purposes\"?`,
		`{"purposes":"x"}`:                    `purposes must be a list of strings`,
		`{"purposes":["x"],"purposes":["y"]}`: `a request has \"purposes\" twice`,
		`{"containers":{"C":[]}}`:             `container C must be a JSON object`,
		`{"containers":{"C":{"Age":[30]}}}`:   `C.Age must be a list of strings`,
		`{"containers":{"C":{"Age":[null]}}}`: `C.Age must be a list of strings`,
		`{"purposes":["caf` + "\xe9" + `"]}`:  `not UTF-8`,
	} {
		stdout, stderr, status := runDecide("\n"+line+"\n"+decideRequest, "--policy", decideShop)
		first, rest, _ := strings.Cut(stdout, "\n")
		if !strings.HasPrefix(first, `{"ruling":"error","rules":[],"obligations":[],"message":"line 2: `+want) ||
			rest != decideAllowed || status != exitFailure || !strings.Contains(stderr, "line 2: ") {
			t.Errorf("%s: status %d, %s%s", line, status, stdout, stderr)
		}
	}
}

func TestDecideReadsRequestsAsPeopleSaveThem(t *testing.T) {
	input := decideRequest + "\r\n\r\n{" + strings.Repeat(" ", 1<<18) + decideRequest[1:]
	for name, e := range map[string]encoding.Encoding{
		"UTF-8":                   unicode.UTF8,
		"UTF-8 with a mark":       unicode.UTF8BOM,
		"UTF-16LE":                unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":                unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE without a mark": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE without a mark": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		saved, err := e.NewEncoder().String(input)
		if err != nil {
			t.Fatal(err)
		}
		if stdout, stderr, _ := runDecide(saved, "--policy", decideShop); stdout != decideAllowed+decideAllowed {
			t.Errorf("%s: %s%s", name, stdout, stderr)
		}
	}
}

func TestDecideAnswersBeforeTheNextRequestComes(t *testing.T) {
	stdin, requests := io.Pipe()
	answers, stdout := io.Pipe()
	status := make(chan int, 1)
	go func() {
		status <- Main([]string{"decide", "--policy", decideShop}, stdin, stdout, io.Discard)
		_ = stdin.Close()
	}()
	for range 2 {
		if _, err := io.WriteString(requests, decideRequest+"\n"); err != nil {
			t.Fatal(err)
		}
		if answer, err := bufio.NewReader(answers).ReadString('\n'); answer != decideAllowed {
			t.Fatalf("got %s, %v", answer, err)
		}
	}
	if err := requests.Close(); err != nil || <-status != exitOK {
		t.Errorf("did not end well: %v", err)
	}
}

func TestDecideTakesTheMappingsPolicyByDefault(t *testing.T) {
	if stdout, stderr, _ := runDecide(decideRequest, "-c", "../../examples/shop/deploymap.yaml"); stdout != decideAllowed {
		t.Errorf("got %s%s", stdout, stderr)
	}
}

func TestDecideTellsWrongUsageFromAFailure(t *testing.T) {
	for arg, want := range map[string]int{decideShop: exitUsage, "--policy=": exitUsage, "--policy=absent.xml": exitFailure, "--json": exitFailure} {
		if stdout, stderr, status := runDecide(decideRequest, arg); status != want || stdout != "" || stderr == "" {
			t.Errorf("%s: status %d, %s%s", arg, status, stdout, stderr)
		}
	}
}

func TestTheExamplesInDecidesHelpWork(t *testing.T) {
	t.Chdir("../..")
	examples := regexp.MustCompile(`(?:echo '(.*)' \|\s+)?pgepal decide ([^<\n]*)`).FindAllStringSubmatch(newDecideCommand().Example, -1)
	if len(examples) == 0 {
		t.Fatal("no example was found")
	}
	for _, e := range examples {
		stdout, stderr, status := runDecide(e[1], strings.Fields(e[2])...)
		if status != exitOK || strings.HasPrefix(stdout, `{"ruling":"allow"`) != (e[1] != "") {
			t.Errorf("%s: status %d, %s%s", e[0], status, stdout, stderr)
		}
	}
}
