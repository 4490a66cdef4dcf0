<?xml version="1.0" encoding="UTF-8"?>
<scenario>
  <brokers>
    <broker id="local"><address>127.0.0.1</address><port>1883</port></broker>
  </brokers>
  <clientGroups>
    <clientGroup id="probes">
      <clientIdPattern>probe-[0-9]{3}</clientIdPattern>
      <count>6</count>
      <mqttVersion>3</mqttVersion>
    </clientGroup>
    <clientGroup id="panels"><count>2</count></clientGroup>
  </clientGroups>
  <topicGroups>
    <topicGroup id="beds">
      <topicNamePattern>gewächshaus/[0-9]{2}/soil</topicNamePattern>
      <count>6</count>
    </topicGroup>
  </topicGroups>
  <subscriptions>
    <subscription id="all"><topicGroup>beds</topicGroup><wildCard>true</wildCard></subscription>
  </subscriptions>
  <stages>
    <stage id="arrive">
      <lifeCycle id="a" clientGroup="probes">
        <delay duration="200ms" spread="linear"/>
        <connect broker="local" keepAlive="2m"/>
      </lifeCycle>
    </stage>
    <stage id="listen">
      <lifeCycle id="b" clientGroup="panels"><connect/><subscribe to="all"/></lifeCycle>
    </stage>
    <stage id="measure">
      <lifeCycle id="c" clientGroup="probes">
        <publish topicGroup="beds" count="5" rate="10/1s" qos="1" message="damp &amp; warm"/>
        <disconnect/>
      </lifeCycle>
    </stage>
  </stages>
</scenario>
