// CoreDNS with only the plugins the test cluster uses: the full set pulls in
// several cloud SDKs and takes far longer to build.
package main

import (
	"github.com/coredns/coredns/coremain"
	_ "github.com/coredns/coredns/plugin/errors"
	_ "github.com/coredns/coredns/plugin/kubernetes"
)

func main() {
	coremain.Run()
}
