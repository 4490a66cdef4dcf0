# shellcheck shell=bash
# HiveMQ CE from its Maven artifact, laid out like the hivemq/hivemq-ce image. The artifact has no
# start script and no extension that admits clients, so those are in the folder beside this file.

ensure_packages jlink:default-jdk-headless mvn:maven openssl:openssl

sources=${BASH_SOURCE[0]%.sh}
home=$PWD/opt/hivemq
extension=$home/extensions/hivemq-allow-all-extension
mkdir -p "$home"/{bin,conf,data,log} "$extension" usr/local/bin ../classes

mvn --quiet --batch-mode --file "$sources/pom.xml" dependency:copy-dependencies \
  -DoutputDirectory="$home/bin"
javac -proc:none -classpath "$home/bin/*" -d ../classes "$sources/AdmitAll.java"
mkdir -p ../classes/META-INF/services
echo AdmitAll >../classes/META-INF/services/com.hivemq.extension.sdk.api.ExtensionMain
jar --create --file "$extension/admit-all.jar" -C ../classes .
cp "$sources/hivemq-extension.xml" "$extension"
cp "$sources/logback.xml" "$home/conf"
install "$sources/run.sh" "$home/bin"
chmod -R o= "$home"

jlink --output opt/java --add-modules java.se,jdk.crypto.ec,jdk.management,jdk.unsupported
add_libraries "$PWD/opt/java"
# For RocksDB, which unpacks its library from a jar as it starts.
for library in $(ldconfig -p | awk '$1 ~ /^lib(pthread|rt|dl|m|stdc\+\+|gcc_s)\.so\./ { print $NF }'); do
  install -D "$library" ".$library"
done
ln -s /opt/java/bin/java usr/local/bin
add_program sh /bin/sh
add_programs bash cp ln mkdir openssl rm

image_config '"User": "10000", "Cmd": ["/opt/hivemq/bin/run.sh"]'
