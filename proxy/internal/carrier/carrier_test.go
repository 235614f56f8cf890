package carrier

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

// opaque hides the file descriptor, as TLS does.
type opaque struct{ net.Conn }

func connected(t *testing.T) (near, far net.Conn) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	if far, err = net.Dial("tcp", l.Addr().String()); err == nil {
		near, err = l.Accept()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = far.Close() })
	return near, far
}

// relay carries a new pair, and returns its two far ends. Before each write, the requests' half calls each.
func relay(t *testing.T, loops *Loops, hide bool, each func(Half)) (client, server net.Conn) {
	nearClient, client := connected(t)
	nearServer, server := connected(t)
	if hide {
		nearClient = opaque{nearClient}
	}
	pair := loops.Carry(nearClient, nearServer)
	requests, answers := pair.Halves()
	var running sync.WaitGroup
	running.Add(2)
	pair.Start(answers, func() { _, _ = io.Copy(answers, answers) }, running.Done)
	pair.Start(requests, func() {
		for buffer := make([]byte, 4096); ; requests.Quick() {
			n, err := requests.Read(buffer)
			if err != nil {
				return
			}
			each(requests)
			_, _ = requests.Write(buffer[:n])
		}
	}, running.Done)
	t.Cleanup(func() {
		pair.HangUp()
		running.Wait()
		pair.Close()
	})
	return client, server
}

func newLoops(t *testing.T) *Loops {
	loops, err := NewLoops()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(loops.Close)
	return loops
}

func TestEveryByteArrivesInOrderWhileHalvesMoveOnAndOffTheLoop(t *testing.T) {
	loops := newLoops(t)
	var all sync.WaitGroup
	for i := range 8 {
		r := rand.New(rand.NewPCG(uint64(i), 0))
		client, server := relay(t, loops, i == 0, func(h Half) {
			switch r.IntN(4) {
			case 0:
				h.Slow()
			case 1:
				go h.Wake()
				h.Wait()
			}
		})
		sent := make([]byte, 8<<20)
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(sent)
		go func() { _, _ = io.Copy(server, opaque{server}) }()
		all.Go(func() {
			// One byte at a time, where a lost wake-up would hang; then more than the sockets hold.
			got := make([]byte, len(sent))
			for i := range 500 {
				_, wrote := client.Write(sent[i : i+1])
				if _, err := io.ReadFull(client, got[i:i+1]); errors.Join(wrote, err) != nil {
					t.Error(wrote, err)
				}
			}
			go func() { _, _ = client.Write(sent[500:]) }()
			if _, err := io.ReadFull(client, got[500:]); err != nil || !bytes.Equal(got, sent) {
				t.Errorf("the bytes differ: %v", err)
			}
		})
	}
	all.Wait()
}

func TestASlowHalfHoldsUpNoOtherConnection(t *testing.T) {
	loops := newLoops(t)
	release := make(chan struct{})
	defer close(release)
	for range 64 { // at least one on each loop
		entered := make(chan struct{})
		client, _ := relay(t, loops, false, func(h Half) {
			h.Slow()
			close(entered)
			<-release
		})
		if _, err := client.Write([]byte("x")); err != nil {
			t.Fatal(err)
		}
		<-entered
	}
	client, server := relay(t, loops, false, func(Half) {})
	_, _ = client.Write([]byte("y"))
	got := make([]byte, 1)
	if _, err := io.ReadFull(server, got); err != nil || got[0] != 'y' {
		t.Fatal(got, err)
	}
}
