<?xml version="1.0" encoding="UTF-8"?>
<!-- A GMS, as TS 24.481 6.3.13.3.3 has it answer a peer GMS. Give it the I_MESSAGE in hex with
     -key gktp. It fails unless the SUBSCRIBE has all that the standard asks for. -->
<scenario name="GMS">
  <recv request="SUBSCRIBE" rrs="true">
    <action>
      <ereg search_in="msg" check_it="true" assign_to="seen" regexp="^SUBSCRIBE sip:gms@mc.example SIP/2.0"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" check_it="true" assign_to="seen" regexp="sip:gms@iwf.example"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" check_it="true" assign_to="seen" regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt"/>
      <ereg search_in="hdr" header="Contact:" check_it="true" assign_to="seen" regexp=";\+g.3gpp.icsi-ref=.urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"/>
      <ereg search_in="hdr" header="Event:" check_it="true" assign_to="seen" regexp="xcap-diff"/>
      <ereg search_in="hdr" header="Accept:" check_it="true" assign_to="seen" regexp="application/xcap-diff\+xml"/>
      <ereg search_in="body" check_it="true" assign_to="seen" regexp="mcptt-calling-user-id type=.Normal...mcpttURI.sip:gateway@iwf.example"/>
      <ereg search_in="body" check_it="true" assign_to="seen" regexp="entry uri=.org.3gpp.MCPTT-GKTP/global/byGroupID/sip:lab0@mc.example/~~/group/list-service/mgktp:GKTPs\?xmlns\(mgktp=urn:3gpp:ns:mcpttGKTP:1.0\)"/>
      <ereg search_in="hdr" header="From:" regexp=".*" assign_to="subscriber"/>
    </action>
  </recv>

  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=gms
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:gms@[local_ip]:[local_port];transport=tcp>
      Expires: 3600
      Content-Length: 0

  ]]></send>

  <send><![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/TCP [local_ip]:[local_port];branch=[branch]
      From: <sip:gms@mc.example>;tag=gms
      To:[$subscriber]
      Call-ID: [call_id]
      CSeq: 1 NOTIFY
      Max-Forwards: 70
      Contact: <sip:gms@[local_ip]:[local_port];transport=tcp>
      Event: xcap-diff
      Subscription-State: active;expires=3600
      Content-Type: application/xcap-diff+xml
      Content-Length: [len]

      <xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://gms.mc.example/xcap-root/">
      <document sel="org.openmobilealliance.groups/global/byGroupID/sip:lab0@mc.example" new-etag="7a1"/>
      <element sel="org.3gpp.MCPTT-GKTP/global/byGroupID/sip:lab0@mc.example/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)">
      <GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0"><GMK-GKTPs>
      <GKTP id="1" activationtime="2027-01-01T00:00:00Z">[gktp]</GKTP>
      </GMK-GKTPs></GKTPs>
      </element>
      </xcap-diff>
  ]]></send>

  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
